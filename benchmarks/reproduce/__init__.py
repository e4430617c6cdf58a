"""The papers' simulation studies, and the coverage of intervals. Run ``make reproduce``.

papers.csv holds the figures printed in these tables, errors included. A cell that is not legible is left out.

- FW1 to FW3: Fan and Wang (2024), Tables 1 to 3, with 1,000 replications.
- Z1 and Z2: Zhang et al. (2021), Tables 1 and 2, with 1,000 replications.
- AX1 to AX3: Axioms 13, 367 (2024), Tables 1 to 3, with 500 replications.
"""
