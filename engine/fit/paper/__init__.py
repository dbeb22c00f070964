"""The method of Chung, Choi and Baek (CVPR 2025) as published: the baseline behind `--preset paper`."""
