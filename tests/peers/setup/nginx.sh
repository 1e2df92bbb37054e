# shellcheck shell=bash
# Finds or gets nginx. Sourced from the repository's root, after debian.sh.

# Exports NARTHEX_TEST_NGINX. Unpacking it, even as root, starts no service.
install_nginx() {
  local unpacked=$PWD/tests/peers/.cache/nginx
  if ! NARTHEX_TEST_NGINX=$(PATH=$PATH:/usr/sbin command -v nginx); then
    apt_unpack "$unpacked" nginx
    NARTHEX_TEST_NGINX=$unpacked/usr/sbin/nginx
  fi
  export NARTHEX_TEST_NGINX
}
