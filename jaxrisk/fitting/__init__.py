"""Data to models: returns, smiles, curves and short rates."""
