#!/bin/sh
# Install Chromium for the report's test, as root on Debian. Without it that test is skipped.
set -u

for browser in chromium chromium-browser google-chrome; do
    ! command -v "$browser" >/dev/null || exit 0
done
# Ubuntu's package only installs a snap.
if [ "$(id -u)" -eq 0 ] && grep -qsx 'ID=debian' /etc/os-release; then
    echo "Installing Chromium" >&2
    apt-get update -qq >&2
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
        chromium fonts-dejavu-core >/dev/null && exit 0
fi
echo "Going on without Chromium: the report will not be tested in a browser." >&2
