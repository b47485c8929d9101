#!/bin/sh
# Written by `rxpipe wireshark --install`.
# Wireshark asks its questions at every start, so they are answered here, without Python.

asked=
for word; do
  case $word in
  --capture) exec @PYTHON@ -P -m rxpipe.wireshark.capture "$@" ;;
  --extcap-interfaces | --extcap-dlts | --extcap-config) asked=$word ;;
  esac
done

case $asked in
--extcap-interfaces)
  echo 'extcap {version=1.0}'
  echo 'interface {value=rxpipe}{display=UWB sniffer}'
  ;;
--extcap-dlts)
  echo 'dlt {number=283}{name=IEEE802_15_4_TAP}{display=IEEE 802.15.4 UWB}'
  ;;
--extcap-config)
  cat <<'END'
arg {number=0}{call=--source}{display=Source}{type=string}{default=tcp://127.0.0.1:5556}{tooltip=A radio like soapy:driver=uhd, a recording, or the endpoint of a receiver that is running}
arg {number=1}{call=--rate}{display=Sample rate}{type=string}{tooltip=Like 998.4M}
arg {number=2}{call=--channel}{display=UWB channel}{type=string}{tooltip=Like 5, or 5,9 to visit both}
arg {number=3}{call=--gain}{display=Gain in dB}{type=string}
arg {number=4}{call=--filter}{display=Filter}{type=string}{tooltip=Like src=4556 snr>5}
arg {number=5}{call=--config}{display=Settings file}{type=fileselect}{mustexist=true}{tooltip=TOML, with any other options of rxpipe detect}
END
  ;;
esac
