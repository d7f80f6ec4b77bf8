#!/bin/sh
# Prints the alert rules as a resource for the Prometheus Operator, so that they are written once.
set -eu
cat <<HEAD
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: weir
spec:
HEAD
sed 's/^/  /' "$(dirname "$0")/../prometheus/rules.yml"
