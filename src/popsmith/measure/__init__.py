"""How well a population fits its tables, keeps its rules and follows its tendencies."""
