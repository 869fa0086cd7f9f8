// The WebSocket to the daemon. The page asks for each frame, so a slow page is sent fewer.

const SILENCE_MS = 6000; // the daemon answers every request within 3 s
const RETRY_MS = 1000;

/** `wanted()` gives the units whose last minute should come with the next frame. */
export function connect({ wanted, onFrame, onGone }) {
  const url = new URL("live", location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const socket = new WebSocket(url);
  const decoder = new TextDecoder();
  let watchdog = setTimeout(giveUp, SILENCE_MS);

  function giveUp() {
    clearTimeout(watchdog);
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
    onGone();
    setTimeout(connect, RETRY_MS, { wanted, onFrame, onGone });
  }

  function ask() {
    clearTimeout(watchdog);
    watchdog = setTimeout(giveUp, SILENCE_MS);
    socket.send(JSON.stringify(wanted()));
  }

  socket.binaryType = "arraybuffer";
  socket.onopen = ask;
  socket.onclose = giveUp;
  socket.onmessage = ({ data }) => {
    onFrame(JSON.parse(decoder.decode(data)));
    ask();
  };
}
