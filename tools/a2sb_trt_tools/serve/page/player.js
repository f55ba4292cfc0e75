// Plays a preview in a loop. Both versions always run in step, and a switch only moves their gains.

const GAINS = { original: [1, 0], restored: [0, 1], changed: [-1, 1] };
const GLIDE_SECONDS = 0.003; // the time constant of every change of gain
const EDGE_SECONDS = 0.005; // of the fade at both ends, so that the loop does not click

function fadeEnds(buffer) {
  const length = Math.min(Math.round(EDGE_SECONDS * buffer.sampleRate), buffer.length >> 1);
  for (let channel = 0; channel < buffer.numberOfChannels; channel++) {
    const samples = buffer.getChannelData(channel);
    for (let index = 0; index < length; index++) {
      samples[index] *= index / length;
      samples[buffer.length - 1 - index] *= index / length;
    }
  }
}

export class Player {
  #voices = [];

  constructor(context) {
    this.context = context;
  }

  /** Give the two buffers that `play` takes, from the bytes of two WAV files. */
  async decode(original, restored) {
    const buffers = await Promise.all([original, restored].map((each) => this.context.decodeAudioData(each)));
    buffers.forEach(fadeEnds);
    return buffers;
  }

  get playing() {
    return this.#voices.length > 0;
  }

  /** Seconds into the buffers. */
  get position() {
    return Math.max(this.context.currentTime - this.origin, 0) % this.duration;
  }

  play(buffers, version, offset = 0) {
    this.stop();
    const when = this.context.currentTime + 0.02; // far enough ahead that both start on time
    [this.origin, this.duration] = [when - offset, buffers[0].duration];
    this.#voices = buffers.map((buffer) => {
      const source = new AudioBufferSourceNode(this.context, { buffer, loop: true });
      const level = new GainNode(this.context, { gain: 0 });
      source.connect(level).connect(this.context.destination);
      source.start(when, offset);
      return { source, gain: level.gain };
    });
    this.switchTo(version, when);
  }

  switchTo(version, when = this.context.currentTime) {
    this.#voices.forEach(({ gain }, index) => gain.setTargetAtTime(GAINS[version][index], when, GLIDE_SECONDS));
  }

  stop() {
    const now = this.context.currentTime;
    for (const { source, gain } of this.#voices.splice(0)) {
      gain.cancelScheduledValues(now + 0.001).setTargetAtTime(0, now, GLIDE_SECONDS);
      source.stop(now + 15 * GLIDE_SECONDS);
    }
  }
}
