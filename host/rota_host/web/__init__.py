"""What `rota monitor --http` serves: Prometheus metrics and a live page. Nothing here can reach a board."""
