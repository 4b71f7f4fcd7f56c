"""What the store says, scored: tables and findings."""
