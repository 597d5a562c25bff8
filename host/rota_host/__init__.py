"""Host side of rota: converter files, the twin, analysis and deployment."""
