"""What goes to another machine, and what comes back: QUBO files and samples.

Out: qubo.py labels a Hamiltonian, and files.py writes it.
Back: samples.py or sample_files.py turns samples into a `Table`, readings.py matches the table's columns to variables,
and qubo.py judges the reads.
"""
