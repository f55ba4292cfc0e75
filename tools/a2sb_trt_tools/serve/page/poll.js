// The one loop that asks the server how things stand.

let isWanted = false; // whether a poll was asked for since the last one began
let wake = () => {};

export function pollNow() {
  isWanted = true;
  wake();
}

/** `poll` gives the milliseconds until the next one. */
export async function keepPolling(poll) {
  for (;;) {
    isWanted = false;
    const pause = await poll();
    if (isWanted) continue;
    await new Promise((resolve) => {
      wake = resolve;
      setTimeout(resolve, pause);
    });
  }
}
