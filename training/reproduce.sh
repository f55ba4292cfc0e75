#!/usr/bin/env bash
# Makes lite from nothing, in FOLDER/lite, and the small models of the bandwidth task, as
# FOLDER/cutoff.npz, noisy_cutoff.npz, gentle_cutoff.npz and holes.npz. Run it again to resume.
# Needs Debian 12 (apt-get update; apt-get install fluidsynth) and pip install ".[export]" mido scipy.
set -euo pipefail
here="$(cd "$(dirname "$0")" && pwd)"
export PYTHONPATH="$here/..:${PYTHONPATH:-}"
mkdir -p "${1:?usage: reproduce.sh FOLDER}"
cd "$1"

if [ ! -e music/complete ]; then
  bash "$here/fetch-corpus.sh" music
  apt-get download fluid-soundfont-gm
  dpkg-deb -x fluid-soundfont-gm_*.deb soundfont
  python "$here/render_scores.py" music soundfont/usr/share/sounds/sf2/FluidR3_GM.sf2
  python -m training.synthesise_solos music
  touch music/complete
fi

# Training mends holes as a job does, with the holes.npz of the installed package.
for small in cutoff noisy_cutoff gentle_cutoff holes; do
  [ -e $small.npz ] || python -m training.fit_$small music $small.npz
done &
small_models=$!

a2sb-trt train music --steps 3000 --batch 6 -o all.ckpt
a2sb-trt train music --steps 100 --batch 8 --seed 1 --learning-rate 1e-4 --partitions 2 \
  -o expert.ckpt --checkpoint all.ckpt
a2sb-trt train music --steps 60 --batch 8 --seed 2 --learning-rate 1e-4 --partitions 4 \
  -o expert.ckpt --checkpoint expert-1of2.ckpt --checkpoint expert-2of2.ckpt
python "$here/bundle.py" . lite
wait $small_models
