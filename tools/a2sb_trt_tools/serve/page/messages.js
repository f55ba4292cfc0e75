// The banners. They lie over the spectrogram, so nothing moves when one comes or goes.

import { $, fromTemplate, setText } from "./common.js";

const banners = new Map(); // by topic

/** A banner replaces any other on its topic. */
export function say(text, topic = text) {
  if (!banners.has(topic)) {
    const banner = fromTemplate("banner");
    banner.querySelector("button").onclick = () => unsay(topic);
    banners.set(topic, banner);
    $("banners").append(banner);
  }
  setText(banners.get(topic).querySelector("p"), text);
}

export function unsay(topic) {
  banners.get(topic)?.remove();
  banners.delete(topic);
}
