"""How the built-in annealer cuts a schedule into calls of the kernel."""

from alf_ray._model.generators.quadratic_knapsack import random_knapsack
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.numba_sa import annealer


def test_reads_do_not_depend_on_how_often_the_kernel_pauses(monkeypatch):
    encoding = encode(random_knapsack(30, 0.5, 1), "log")

    def sample():
        return annealer.sample(encoding, Setting(1, (9,), 50), reads=8, temperature=(1e3, 1), seed=1)

    in_one_call = sample()
    monkeypatch.setattr(annealer, "_TERMS_PER_CALL", 5000)
    in_many_calls = sample()

    assert in_many_calls.states.tobytes() == in_one_call.states.tobytes()
    assert in_many_calls.incumbents.tobytes() == in_one_call.incumbents.tobytes()
    assert in_many_calls.best_state.tobytes() == in_one_call.best_state.tobytes()
