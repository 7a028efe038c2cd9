"""Writes scikit-learn's breast cancer table as arguments for workloads/logistic.zg.

The data are the Breast Cancer Wisconsin (Diagnostic) set of Wolberg, Street and Mangasarian: 569 biopsies, with 30
features each. The features are standardised, and the weights start at zero.
"""

import argparse

import numpy as np
from sklearn.datasets import load_breast_cancer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", help="the .npz file to write")
    output = parser.parse_args().output
    features, labels = load_breast_cancer(return_X_y=True)
    x = (features - features.mean(axis=0)) / features.std(axis=0)
    np.savez(output, x=x, y=labels.astype(np.float64), w=np.zeros(x.shape[1]), b=0.0)


if __name__ == "__main__":
    main()
