"""A lasso, a support vector machine, or the topics of a blog. Needs the data in TRFRAME_DATA."""

import argparse

import numpy as np

import trframe
from trframe.problems._learning import lasso, phishing, svm, word_counts

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("problem", choices=["lasso", "svm", "topics"])
problem = parser.parse_args().problem

if problem == "topics":
    counts, words = word_counts()
    found = trframe.sparse_pca(counts, n_components=5, n_nonzero=8, nonnegative=True)
    for x, variance in zip(found.components, found.explained_variance):
        print(f"{variance:6.2f}", *(words[i] for i in np.argsort(-x)[: np.count_nonzero(x)]))
else:
    (lasso() if problem == "lasso" else svm(*phishing())).solve(disp=True, gtol=5e-6)
