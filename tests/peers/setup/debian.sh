# shellcheck shell=bash
# Gets Debian packages, with or without root. Sourced from the repository's root.

is_root() { [[ $EUID -eq 0 ]]; }

die() {
  echo "error: $*" >&2
  exit 1
}

# apt_install PACKAGE...: installs for the whole machine. Needs root.
apt_install() {
  command -v apt-get >/dev/null || die "install $* and try again"
  apt-get -qq update >&2
  DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends "$@" >&2
}

# apt_unpack DIR PACKAGE...: unpacks the packages, and the dependencies this machine lacks,
# under DIR. Needs no root, since apt gets package lists and a cache of its own.
apt_unpack() {
  local dir=$1 work=$1.partial deb
  shift
  [[ -d $dir ]] && return
  command -v apt-get >/dev/null || die "install $* and try again"
  rm -rf "$work"
  mkdir -p "$work"/{lists/partial,cache/archives/partial,root}
  local apt=(apt-get -qq -o "Dir::State::Lists=$work/lists" -o "Dir::Cache=$work/cache" -o Debug::NoLocking=1)
  "${apt[@]}" update >&2
  "${apt[@]}" install --download-only --reinstall --no-install-recommends "$@" >&2
  for deb in "$work"/cache/archives/*.deb; do
    dpkg-deb --extract "$deb" "$work/root"
  done
  mv "$work/root" "$dir"
  rm -rf "$work"
}
