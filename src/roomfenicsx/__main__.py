import sys

from roomfenicsx.cli import main

sys.exit(main())
