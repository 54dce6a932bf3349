"""CoLoRA: continuous low-rank adaptation (Berman and Peherstorfer, ICML 2024, arXiv:2402.14646)."""
