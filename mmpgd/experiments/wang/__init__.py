"""The paper that mmpgd implements: Wang et al., on MM-PGD."""
