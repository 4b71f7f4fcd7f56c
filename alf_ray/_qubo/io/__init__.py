"""What goes to another machine, and what comes back: QUBO files and samples."""
