"""Many chains at once, under ``vmap``. Their states and draws stay on the devices.

A batch has a row for each data set that is under way. It advances in chunks of ``BATCH_STEPS``.
"""
