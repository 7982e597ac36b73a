"""However a pass is shared out, its results are combined in the same tree."""

import dask
import numpy as np
import pytest

import smrel_xr as smrel
from smrel_xr import dask_graphs
from smrel_xr.dask_passes import Node, Tree


@pytest.mark.parametrize("n_leaves", [1, 2, 4, 5, 16, 17, 70])
def test_any_spans_give_the_same_tree(n_leaves):
    expected = list(range(n_leaves))
    while len(expected) > 1:
        expected = [tuple(expected[k : k + 4]) for k in range(0, len(expected), 4)]
    tree, leaves = Tree(n_leaves, tuple), [Node(0, k, k) for k in range(n_leaves)]
    for length in range(1, n_leaves + 1):
        spans = [tree.grown(leaves[k : k + length]) for k in range(0, n_leaves, length)]
        assert [node.value for node in tree.merged(spans)] == expected


def test_the_graph_follows_the_threads_and_not_the_blocks(monkeypatch):
    def n_tasks(n_blocks, n_threads):
        monkeypatch.setattr(dask_graphs, "n_threads", lambda: n_threads)
        panel, done = smrel.as_panel(np.zeros((n_blocks, 2), np.int8), labels=[0]), []
        watch = dask.callbacks.Callback(pretask=lambda key, *_: done.append(key))
        with dask.config.set({"smrel.block-cells": 2}), watch:
            assert panel.smrel.counts().trajectories == n_blocks
        return len(done)

    assert n_tasks(32, 1) == n_tasks(512, 1) < n_tasks(512, 4) < 64
