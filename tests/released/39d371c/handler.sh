# One-to-all broadcast of one message, in which nobody relays. So it is best-effort, and not reliable.
# It uses every input and every field of an answer in version 1 of the contract.
#
# The state lists the peers that have neither answered nor crashed, a digit each, so n is at most 10.

# Sets `value` to the digits, and any comma between them, that follow the text $1 in the request.
after() {
    value=${request#*"$1"}
    value=${value%%[!0-9,]*}
    value=${value%,}
}

while read -r request; do
    after '"n":' && n=$value
    after '"process":' && me=$value
    awaited= sends= delivers= gone= started=false
    case $request in
    *'"state":null'*)
        j=0
        while [ $j -lt "$n" ]; do
            [ $j = "$me" ] || awaited=$awaited$j
            j=$((j + 1))
        done ;;
    *) after '"awaited":"' && awaited=$value ;;
    esac
    case $request in *'"started":true'*) started=true ;; esac
    case $request in
    *'"broadcast":'*)
        after '"broadcast":[' && delivers=[$value] started=true
        rest=$awaited
        while [ -n "$rest" ]; do
            sends="$sends${sends:+,}{\"to\":${rest%"${rest#?}"},\"packet\":{\"data\":$delivers}}"
            rest=${rest#?}
        done ;;
    *'"data":'*)
        after '"data":[' && delivers=[$value]
        after '"from":' && sends="{\"to\":$value,\"packet\":\"ack\"}" ;;
    *'"ack"'*) after '"from":' && gone=$value ;;
    *'"crashed":'*) after '"crashed":' && gone=$value ;;
    *) exit 1 ;;
    esac
    case $awaited in *"${gone:-none}"*) awaited=${awaited%"$gone"*}${awaited#*"$gone"} ;; esac
    waiting=false
    [ -n "$awaited" ] && waiting=$started
    printf '{"state":{"awaited":"%s","started":%s},"sends":[%s],"delivers":[%s],"waiting":%s}\n' \
        "$awaited" $started "$sends" "$delivers" $waiting
done
