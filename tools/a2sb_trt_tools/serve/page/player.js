// Plays versions of one stretch in a loop. They always run in step, and a switch only moves their gains.

const GLIDE_SECONDS = 0.003; // the time constant of every change of gain
const FADED_SECONDS = 15 * GLIDE_SECONDS; // after which a glide to nothing is inaudible
const EDGE_SECONDS = 0.005; // of the fade at both ends, so that the loop does not click
const LEAD_SECONDS = 0.02; // far enough ahead that all versions start on time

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
  #origin = 0; // the context's time at which the loop first began
  #duration = 1;

  constructor(context) {
    this.context = context;
  }

  /** Give a buffer for `play`, from the bytes of a WAV file. */
  async decode(bytes) {
    const buffer = await this.context.decodeAudioData(bytes);
    fadeEnds(buffer);
    return buffer;
  }

  /** Seconds into the buffers. */
  get position() {
    return Math.max(this.context.currentTime - this.#origin, 0) % this.#duration;
  }

  /**
   * `buffers` and `gains` have the versions' names as their keys. With `carryOn`, the new buffers
   * take over at the very sample that the old ones have reached.
   */
  play(buffers, gains, { carryOn = false } = {}) {
    const { context } = this;
    const when = Math.round((context.currentTime + LEAD_SECONDS) * context.sampleRate) / context.sampleRate;
    this.stop(when);
    if (!carryOn) this.#origin = when;
    this.#duration = Object.values(buffers)[0].duration;
    const offset = (when - this.#origin) % this.#duration;
    this.#voices = Object.entries(buffers).map(([name, buffer]) => {
      const source = new AudioBufferSourceNode(context, { buffer, loop: true });
      const level = new GainNode(context, { gain: 0 });
      source.connect(level).connect(context.destination);
      source.start(when, offset);
      return { name, source, gain: level.gain, startsAt: when };
    });
    this.mix(gains);
  }

  mix(gains) {
    for (const { name, gain, startsAt } of this.#voices) {
      gain.setTargetAtTime(gains[name] ?? 0, Math.max(this.context.currentTime, startsAt), GLIDE_SECONDS);
    }
  }

  stop(when = this.context.currentTime) {
    for (const { source, gain, startsAt } of this.#voices.splice(0)) {
      if (startsAt > when) gain.cancelScheduledValues(0);
      gain.setTargetAtTime(0, when, GLIDE_SECONDS);
      source.stop(when + FADED_SECONDS);
    }
  }
}
