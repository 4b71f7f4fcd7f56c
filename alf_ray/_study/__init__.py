"""One study under way: its Optuna sampler, its trials, and the replay of its stored points."""
