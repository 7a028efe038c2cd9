import jax

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)
# These programs run once, so XLA's optimiser would only take time.
jax.config.update("jax_disable_most_optimizations", True)
