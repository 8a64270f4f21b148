"""Settings that must be made before NumPy and SciPy are imported."""

import os

# Without this, scikit-learn skips its array API check.
os.environ.setdefault("SCIPY_ARRAY_API", "1")
# The tests run in several processes, whose thread pools would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# SHAP would take far longer to compile its loops than to run them on the small data of its test.
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
