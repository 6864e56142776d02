"""Many chains at once, under ``vmap``. Their states and draws stay on the devices."""
