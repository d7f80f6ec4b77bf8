# Each `weir worker --host ADDRESS --port N`, as ADDRESS:N. Prometheus notices changes by itself.
# The supervisor's child processes have no port, and are not listed.
- targets: []
