#!/usr/bin/env bash
# Puts the tracks of corpus.tsv, and no others, into a folder that `a2sb-trt train` reads.
# Needs Debian 12's package lists (apt-get update); downloads 530 MB and installs nothing.
set -euo pipefail
listing="$(cd "$(dirname "$0")" && pwd)/corpus.tsv"
folder=${1:?usage: fetch-corpus.sh FOLDER}
downloads=$(mktemp -d)
trap 'rm -rf "$downloads"' EXIT

mkdir -p "$folder"
for package in $(tail -n +2 "$listing" | cut -f1 | sort -u); do
  (cd "$downloads" && apt-get download "$package")
  awk -F'\t' -v package="$package" '$1 == package { print "./" $2 }' "$listing" >"$downloads/tracks"
  dpkg-deb --fsys-tarfile "$downloads/$package"_*.deb | tar -x -C "$folder" -T "$downloads/tracks"
done
cp "$listing" "$folder/corpus.tsv"
