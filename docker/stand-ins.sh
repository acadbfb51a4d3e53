#!/bin/bash
# Build stand-ins for the Python and Prometheus images, where no image can be pulled.
# Needs root, debootstrap, pip, and access to Debian's packages and Python's.
#
#   docker/stand-ins.sh [TAG] >> .env
#
# It prints the two variables that make compose.yaml use them. DEBIAN_MIRROR picks a mirror.
set -euo pipefail
exec 3>&1 1>&2
umask 022

python_image=dsadmm-stand-in-python:${1:-latest}
prometheus_image=dsadmm-stand-in-prometheus:${1:-latest}
python=${PYTHON:-python3}
checkout=$(cd "$(dirname "$0")/.." && pwd)

if [ "$(id -u)" != 0 ] || ! command -v debootstrap > /dev/null; then
    echo "$0 must run as root, with debootstrap installed"
    exit 1
fi

work=$(mktemp -d)
root=$work/root
trap 'wait; rm -rf --one-file-system "$work"' EXIT

"$python" - "$checkout/pyproject.toml" > "$work/requirements.txt" << 'END'
import sys, tomllib
with open(sys.argv[1], "rb") as file:
    project = tomllib.load(file)
print(*project["project"]["dependencies"], sep="\n")
print(*project["project"]["optional-dependencies"]["cvxpy"], sep="\n")
print(*project["build-system"]["requires"], sep="\n")
END
# For Debian 12's Python, whichever one runs pip here.
"$python" -m pip download --quiet --dest "$work/wheels" --only-binary :all: --python-version 3.11 \
    --constraint "$checkout/constraints.txt" --requirement "$work/requirements.txt" &
download=$!

echo "Installing Debian 12 with Python"
debootstrap --variant=minbase --include=python3-pip bookworm "$root" ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"} \
    > "$work/log" 2>&1 || { tail -n 20 "$work/log"; exit 1; }
# Prometheus, with the scripts and fonts of its web pages.
chroot "$root" sh -ec '
    cd /tmp
    apt-get -qq -o APT::Sandbox::User=root download prometheus libjs-d3 \
        $(apt-cache depends prometheus | grep -oE "(libjs|fonts)-.*")
    for package in *.deb; do dpkg-deb --extract "$package" prometheus; done'
mv "$root/tmp/prometheus" "$work/prometheus"
rm -rf "$root"/{tmp/*,var/cache/apt/*,var/lib/apt/lists/*,usr/share/{doc,info,locale,man}/*}
wait "$download"

import_image() {
    echo "Importing $1"
    tar --create --numeric-owner --directory "$root" . | docker import "${@:2}" - "$1" > /dev/null
}

mv "$work/wheels" "$root/wheels"
import_image "$python_image" \
    --change 'ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin LANG=C.UTF-8' \
    --change 'ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels' \
    --change 'CMD ["python3"]'

# The same paths, user and command as the public image.
rm -r "$root/wheels" "$root"/usr/lib/python3*
cp --archive "$work/prometheus/usr" "$root"
install --directory --owner 65534 --group 65534 "$root/prometheus" "$root/etc/prometheus"
import_image "$prometheus_image" \
    --change 'USER nobody' \
    --change 'WORKDIR /prometheus' \
    --change 'ENTRYPOINT ["/bin/prometheus"]' \
    --change 'CMD ["--config.file=/etc/prometheus/prometheus.yml", "--storage.tsdb.path=/prometheus"]'

echo "PYTHON_IMAGE=$python_image" >&3
echo "PROMETHEUS_IMAGE=$prometheus_image" >&3
