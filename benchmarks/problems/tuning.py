"""Tuning studies on scikit-learn's own data sets. The value is the loss on held-out rows, and there is no start."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.problems.problem import Floats, Problem, Variable

ROWS = 220  # to train on, and as many to score on: few, so that a trial takes hundredths of a second


def _study(data: str, scoring: str, model: Callable[..., Any], **space: list[Any] | tuple[Any, ...]) -> Problem:
    """Each parameter of `model` has a list of choices, or a range: (low, high), or (low, high, "log")."""
    from sklearn import datasets
    from sklearn.metrics import get_scorer

    features, targets = getattr(datasets, f"load_{data}")(return_X_y=True)
    train, test = np.random.default_rng(0).permutation(len(targets))[: 2 * ROWS].reshape(2, ROWS)
    variables, sides, readers = [], [], []
    for name, values in space.items():
        if isinstance(values, list):
            variables.append(Variable(name, "categorical"))
            sides.append((0, len(values) - 1))
            readers.append(lambda level, choices=values: choices[int(level)])
        else:
            variables.append(Variable(name, "integer" if isinstance(values[0], int) else "float", "log" in values))
            sides.append(values[:2])
            readers.append(type(values[0]))

    def loss(x: Floats) -> float:
        estimator = model(**{name: read(value) for name, read, value in zip(space, readers, x, strict=True)})
        score = get_scorer(scoring)(estimator.fit(features[train], targets[train]), features[test], targets[test])
        return -score if scoring.startswith("neg_") else 1 - score

    return Problem(loss, *np.array(sides, float).T, None, variables=variables)


def support_vectors() -> Problem:
    from sklearn.svm import SVC

    return _study(
        "digits",
        "accuracy",
        lambda **parameters: SVC(max_iter=2000, **parameters),
        C=(1e-3, 1e3, "log"),
        gamma=(1e-6, 0.1, "log"),
        kernel=["poly", "sigmoid", "rbf"],
        degree=(1, 5),
        coef0=(-1.0, 1.0),
    )


def decision_tree() -> Problem:
    from sklearn.tree import DecisionTreeClassifier

    return _study(
        "digits",
        "accuracy",
        lambda **parameters: DecisionTreeClassifier(random_state=0, **parameters),
        max_depth=(1, 20),
        min_samples_leaf=(1, 50, "log"),
        max_features=(0.05, 1.0),
        ccp_alpha=(1e-5, 0.3, "log"),
        criterion=["gini", "entropy"],
        splitter=["random", "best"],
    )


def logistic_pipeline() -> Problem:
    from sklearn.decomposition import PCA
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, StandardScaler

    def model(scaler: type, components: int, whiten: bool, **parameters: Any) -> Any:
        classifier = LogisticRegression(solver="liblinear", random_state=0, **parameters)
        return make_pipeline(scaler(), PCA(components, whiten=whiten), classifier)

    return _study(
        "breast_cancer",
        "neg_log_loss",
        model,
        scaler=[MaxAbsScaler, StandardScaler, MinMaxScaler],
        components=(1, 30),
        whiten=[False, True],
        C=(1e-4, 1e4, "log"),
        class_weight=[None, "balanced"],
    )


def random_features() -> Problem:
    from sklearn.kernel_approximation import RBFSampler
    from sklearn.linear_model import ElasticNet
    from sklearn.pipeline import make_pipeline

    def model(gamma: float, features: int, **parameters: Any) -> Any:
        return make_pipeline(RBFSampler(gamma=gamma, n_components=features, random_state=0), ElasticNet(**parameters))

    return _study(
        "diabetes",
        "r2",
        model,
        gamma=(1e-2, 1e3, "log"),
        features=(4, 128, "log"),
        alpha=(1e-4, 10.0, "log"),
        l1_ratio=(0.01, 1.0),
    )


STUDIES = {
    "support vectors on digits": support_vectors,
    "decision tree on digits": decision_tree,
    "logistic pipeline on breast cancer": logistic_pipeline,
    "random features on diabetes": random_features,
}
