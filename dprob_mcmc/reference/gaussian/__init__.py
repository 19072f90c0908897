"""The paper's reference: a Gaussian process, with Gaussian noise of one variance."""
