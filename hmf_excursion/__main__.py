"""python -m hmf_excursion"""

import sys

from .cli import main

sys.exit(main())
