"""
A scan of rare variants
=======================

In this simulated study, 4% of 3,000 people have a disease. Each of 600 variants has about 12 to 60
carriers, and five of the variants raise the risk. For many variants no carrier has the disease,
so the maximum likelihood estimate is infinite. A scan with Firth's method gives them all a finite
estimate and a test.
"""

import matplotlib.pyplot as plt
import numpy as np

from skbr import BiasReducedLogisticRegression
from skbr.inference import scan_features

rng = np.random.default_rng(0)
n_people, n_variants = 3000, 600
frequencies = rng.uniform(0.002, 0.01, n_variants)
variants = rng.binomial(2, frequencies, (n_people, n_variants)).astype(np.int8)
covariates = rng.normal(size=(n_people, 3))
is_causal = np.arange(n_variants) % 120 == 60
logits = covariates @ [0.5, 0.3, 0] + 2.2 * variants[:, is_causal].sum(axis=1) - 3.7
y = logits + rng.logistic(size=n_people) > 0

scan = scan_features(BiasReducedLogisticRegression(), variants, y, covariates=covariates)
print(f"{y.sum()} cases; {(variants[y].sum(axis=0) == 0).sum()} variants occur in none of them")
print(scan.nsmallest(6, "log10_p")[["estimate", "lower", "upper", "log10_p"]].round(2))

# %%
# The results
# -----------
# On the left is each variant's p-value, with Bonferroni's threshold. On the right, the p-values of
# the variants with no effect are nearly uniform: with so few carriers the test is a little
# conservative.

heights = -scan["log10_p"]
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), width_ratios=[2, 1], layout="constrained")
left.plot(heights[~is_causal], ".", color="0.5", label="No effect")
left.plot(heights[is_causal], "o", color="C3", label="Raises the risk")
left.axhline(-np.log10(0.05 / n_variants), color="0.3", linestyle=":", label="5% after Bonferroni")
left.set(xlabel="Simulated variant", ylabel="$-\\log_{10} p$")
left.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))

observed = np.sort(heights[~is_causal])[::-1]
expected = -np.log10((np.arange(len(observed)) + 0.5) / len(observed))
right.axline((0, 0), slope=1, color="0.3", linestyle=":")
right.plot(expected, observed, ".", color="0.5")
right.set(xlabel="Expected $-\\log_{10} p$", ylabel="Observed", title="Variants with no effect")
plt.show()
