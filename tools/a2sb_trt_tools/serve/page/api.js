// Requests to the server. Each failure is an Error in plain words, with the HTTP status.

const UNREACHABLE = "The server does not answer. Check that it is still running.";

function failure(status, text) {
  let message = `The server could not do that (status ${status}).`;
  try {
    message = JSON.parse(text).error ?? message;
  } catch {
    // Something between us and the server answered.
  }
  return Object.assign(new Error(message), { status });
}

export async function request(path, options = {}) {
  let response;
  try {
    response = await fetch(`v1/${path}`, options);
  } catch (error) {
    throw error.name === "AbortError" ? error : new Error(UNREACHABLE);
  }
  if (!response.ok) throw failure(response.status, await response.text());
  return response;
}

export const get = async (path) => (await request(path)).json();
export const getBytes = async (path, signal) => (await request(path, { signal })).arrayBuffer();
export const remove = (path) => request(path, { method: "DELETE" });

/** `fields` is a list of [name, value]. */
export async function post(path, fields = [], signal = null) {
  const body = new FormData();
  for (const [name, value] of fields) body.append(name, value);
  return (await request(path, { method: "POST", body, signal })).json();
}

/** Not with fetch, which does not tell how far an upload has come. */
export function upload(file, onProgress) {
  return new Promise((resolve, reject) => {
    const call = new XMLHttpRequest();
    const body = new FormData();
    body.append("file", file);
    call.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    call.onerror = () => reject(new Error(`${file.name} could not be sent. Is it a file, and is the server running?`));
    call.onload = () =>
      call.status < 300 ? resolve(JSON.parse(call.response)) : reject(failure(call.status, call.response));
    call.open("POST", "v1/recordings");
    call.send(body);
  });
}

export const logIn = (token) =>
  request("session", { method: "POST", headers: { authorization: `Bearer ${encodeURIComponent(token)}` } });
