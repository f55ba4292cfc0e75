"""The least network of the published kind: it has no level but the finest."""

import torch

from a2sb_trt_export.networks.unet import Shape, UNet


def save_checkpoint(path, seed):
    """In the published layout."""
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        network = UNet(Shape(widths=(32,), encoder=(), middle="r", decoder=()))
    state = {f"vf_model.{name}": tensor for name, tensor in network.state_dict().items()}
    state["t_to_emb.multipliers"] = network.rates[None]
    torch.save({"state_dict": state}, path)
    return path
