"""Trading policies, trained with optax."""
