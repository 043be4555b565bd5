"""From a known microstructure to what a laboratory would measure."""

import lazy_loader

# The API reference names the results in these modules, so they are found after a plain `import effcoef`.
__getattr__, _, _ = lazy_loader.attach(__name__, ["solve", "homogenize"])
