"""dimod samplers with the quirks of real ones, for sweep files to name."""

import os
import time
from pathlib import Path

import dimod
import numpy as np


class Awkward(dimod.Sampler):
    """Always the ground state: as spins, with its variables reversed, aggregated, and with no seed."""

    parameters = {"num_reads": []}
    properties = {}

    def sample(self, bqm, num_reads=1):
        best = dimod.ExactSolver().sample(bqm).first
        labels = list(bqm.variables)[::-1]
        row = [[2 * int(best.sample[v]) - 1 for v in labels]]
        return dimod.SampleSet.from_samples((row, labels), "SPIN", 0, num_occurrences=[num_reads], sort_labels=False)


class Troubled(dimod.Sampler):
    """Random reads. While the file `flag` exists, it fails on models whose offset is 0: those with μ = λ = 0."""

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


def factory():
    return Awkward()


class Crashing(dimod.Sampler):
    """Notes each call in the file `journal`, and takes its process down."""

    parameters = {"num_reads": [], "journal": []}
    properties = {}

    def sample(self, bqm, num_reads=1, journal=""):
        with Path(journal).open("a") as file:
            file.write("call\n")
        os._exit(1)
