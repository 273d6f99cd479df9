"""Questions about JAX's devices that both the programs and their schedule ask."""

import jax


def is_cpu(device: jax.Device) -> bool:
    return device.platform == "cpu"


def default_devices() -> list[jax.Device]:
    """The local devices to run on if the caller names none. It honours `jax.default_device`."""
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    if isinstance(default, jax.Device):
        return [default]
    return jax.local_devices(backend=default)  # a platform's name, or None


def sharding_on(device: jax.Device) -> jax.sharding.Sharding:
    """The sharding that puts a whole array on one device, in any version of JAX."""
    make_sharding = getattr(jax.sharding, "make_single_device_sharding", None)
    if make_sharding is None:
        return jax.sharding.SingleDeviceSharding(device)
    return make_sharding(device)
