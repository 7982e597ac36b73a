from itertools import chain

import numpy as np

from smrel_xr.panel.from_dataset import read_panel


def checked_block(block, states):
    block.checked_codes(states)
    return [block]


def joined(lists):
    return list(chain.from_iterable(lists))


def blocks_of(panel, **options):
    return panel.reduce(checked_block, joined, panel.states, **options)


def codes_of(dataset, **options):
    """The codes that a pass over the dataset sees."""
    return np.concatenate([block.codes for block in blocks_of(read_panel(dataset, **options))])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
