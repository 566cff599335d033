"""Which hierarchy is enough? One file for each thing that is refined, one loop and one error budget."""
