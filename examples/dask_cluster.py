"""Spread one large fit, and then a grid search of small ones, over a Dask cluster."""

import dask.array as da
import joblib
from distributed import Client, LocalCluster
from sklearn.model_selection import GridSearchCV

from skbr import BiasReducedLogisticRegression
from skbr.datasets import load_endometrial

if __name__ == "__main__":
    # For a real cluster, pass its scheduler's address to Client.
    cluster = LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster):
        rng = da.random.default_rng(0)
        # Every step of a fit reads every partition, so keep them on the workers.
        X = rng.normal(size=(400_000, 3), chunks=(100_000, 3)).persist()
        y = (X[:, 0] - X[:, 1] / 2 > rng.logistic(size=400_000, chunks=100_000)).persist()
        model = BiasReducedLogisticRegression(verbose=1).fit(X, y)
        print(model.summary())
        print("Mean predicted probability:", model.predict_proba(X)[:, 1].mean().compute())

        search = GridSearchCV(
            BiasReducedLogisticRegression("jeffreys"),
            {"jeffreys_power": [0.25, 0.5, 1, 2]},
            scoring="neg_log_loss",
            n_jobs=-1,
        )
        with joblib.parallel_config(backend="dask"):
            search.fit(*load_endometrial(return_X_y=True))
        print("Best:", search.best_params_)
