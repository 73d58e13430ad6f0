"""How the true coefficients are spread over the entities: the models, and the choice among them."""
