"""From measurements to an effective tensor. Nothing here knows of a microstructure."""

import lazy_loader

# The API reference names the result in this module, so it is found after a plain `import effcoef`.
__getattr__, _, _ = lazy_loader.attach(__name__, ["selection"])
