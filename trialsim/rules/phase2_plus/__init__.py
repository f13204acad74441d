"""The phase 2+ program of Götte, Xiong, Kirchner and Kieser."""
