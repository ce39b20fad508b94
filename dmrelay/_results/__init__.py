"""What a run measured: its values, their statistics and its folder."""
