#!/usr/bin/env bash
# Makes lite from nothing, in FOLDER/lite. Run it again to resume.
# Needs Debian 12 (apt-get update; apt-get install fluidsynth) and pip install ".[export]" mido.
set -euo pipefail
here="$(cd "$(dirname "$0")" && pwd)"
mkdir -p "${1:?usage: reproduce.sh FOLDER}"
cd "$1"

if [ ! -e music/complete ]; then
  bash "$here/fetch-corpus.sh" music
  apt-get download fluid-soundfont-gm
  dpkg-deb -x fluid-soundfont-gm_*.deb soundfont
  python "$here/render_scores.py" music soundfont/usr/share/sounds/sf2/FluidR3_GM.sf2
  touch music/complete
fi

a2sb-trt train music --steps 10000 --batch 4 -o first.ckpt
a2sb-trt train music --steps 1800 --batch 8 --seed 1 --learning-rate 7e-4 -o second.ckpt \
  --checkpoint first.ckpt
a2sb-trt train music --steps 700 --batch 8 --seed 2 --learning-rate 5e-4 -o all.ckpt \
  --checkpoint second.ckpt
a2sb-trt train music --steps 160 --batch 8 --seed 3 --partitions 2 -o expert.ckpt \
  --checkpoint all.ckpt
a2sb-trt train music --steps 90 --batch 8 --seed 4 --partitions 4 -o expert.ckpt \
  --checkpoint expert-1of2.ckpt --checkpoint expert-2of2.ckpt
python "$here/bundle.py" . lite
