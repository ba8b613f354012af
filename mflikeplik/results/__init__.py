"""What is made of chains and datasets: tables, residuals and figures."""
