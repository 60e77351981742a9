"""Changes of variable in which a posterior is nearly a standard normal."""
