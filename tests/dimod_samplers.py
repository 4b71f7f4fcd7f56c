"""dimod samplers with the quirks of real ones, which the tests' experiments name by their import paths."""

import os
import time
from pathlib import Path

import dimod
import numpy as np


class Awkward(dimod.Sampler):
    """Always return the ground state: as spins, with its variables reversed, and aggregated. It takes no seed."""

    parameters = {"num_reads": []}
    properties = {}

    def sample(self, bqm, num_reads=1):
        ground_state = dimod.ExactSolver().sample(bqm).first.sample
        labels = list(reversed(bqm.variables))
        spins = [2 * int(ground_state[label]) - 1 for label in labels]
        return dimod.SampleSet.from_samples(
            ([spins], labels), "SPIN", energy=0, num_occurrences=[num_reads], sort_labels=False
        )


def factory():
    """Stand for a user's function that makes a sampler."""
    return Awkward()


class Troubled(dimod.Sampler):
    """Return random reads.

    While the file `flag` exists, it fails on models whose offset is 0, which are those with μ = λ = 0. If it is given a
    file `journal`, each call takes a moment, and adds a line with the times of its start and its end.
    """

    parameters = {"num_reads": [], "seed": [], "flag": [], "journal": []}
    properties = {}

    def sample(self, bqm, num_reads=1, seed=None, flag="", journal=""):
        if flag and os.path.exists(flag) and bqm.offset == 0:
            raise OSError("the machine is being calibrated")
        if journal:
            began = time.time()
            time.sleep(0.05)
            with Path(journal).open("a") as file:
                file.write(f"{began} {time.time()}\n")
        states = np.random.default_rng(seed).integers(0, 2, (num_reads, bqm.num_variables))
        return dimod.SampleSet.from_samples_bqm((states, list(bqm.variables)), bqm)


class Crashing(dimod.Sampler):
    """Add a line to the file `journal` at each call, and then end the whole process."""

    parameters = {"num_reads": [], "journal": []}
    properties = {}

    def sample(self, bqm, num_reads=1, journal=""):
        with Path(journal).open("a") as file:
            file.write("call\n")
        os._exit(1)
