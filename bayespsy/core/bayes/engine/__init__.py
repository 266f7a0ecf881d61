"""What runs on any PyMC graph, knowing no model: its density, its peak, and samplers."""
