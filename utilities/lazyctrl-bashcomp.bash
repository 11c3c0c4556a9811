#! /bin/bash
# Copyright (c) 2026 The LazyCtrl Authors.
# SPDX-License-Identifier: Apache-2.0

# Bash completion for LazyCtrl's programs.  Source this file.  All that it
# knows of commands and options, it reads from the programs' --help.

# Reads help text, and prints a line "command NAME" for each command and
# "option NAME [VALUE]" for each long option.  A NAME ends in "=" if that joins
# it to its VALUE.  Options under a heading that is a command other than $1 are
# left out.
_lazyctrl_parse_help() {
    awk -v command="$1" '
        /^[^ ]/ { section = "" }
        /^[a-z][a-z-]*( [^ a-z]+)*  / { section = $1; print "command", $1 }
        /^(  |    )[a-z][a-z-]*( |$)/ { print "command", $1 }
        /^  -/ && (section == "" || section == command) {
            sub(/^ +/, "")
            sub(/  .*/, "")
            for (i = 1; i <= NF; i++) {
                if (!match($i, /^--[a-z0-9-]+=?/)) {
                    continue
                }
                name = substr($i, 1, RLENGTH)
                value = substr($i, RLENGTH + 1)
                if (value == "" && $(i + 1) ~ /^[A-Z{]/) {
                    value = $(i + 1)
                }
                print "option", name, (value ~ /^(\[|,$)/ ? "" : value)
            }
        }'
}

# Prints the choices in $1, if it is like "a|b" or "{a,b}".
_lazyctrl_choices() {
    local pattern='^(\{[a-z0-9,-]+\}|[a-z0-9-]+(\|[a-z0-9-]+)+)$'
    if [[ $1 =~ $pattern ]]; then
        echo "${1//[^a-z0-9-]/ }"
    fi
}

_lazyctrl_complete() {
    local line=${COMP_LINE:0:COMP_POINT} program=${1/#\~\//$HOME/}
    local words word kind name value command='' help candidates=''
    local -A commands=() options=()
    COMPREPLY=()

    # COMP_WORDS is also split at "=" and ":".
    read -ra words <<< "$line"
    [[ $line != *[[:space:]] ]] || words+=('')
    local current=${words[-1]} previous=${words[-2]}

    help=$("$program" --help 2> /dev/null) || return 0
    while read -r kind name value; do
        [[ $kind != command ]] || commands[$name]=1
    done < <(_lazyctrl_parse_help '' <<< "$help")
    for word in "${words[@]:1:${#words[@]}-2}"; do
        if [[ $word == -- ]]; then
            return 0
        elif [[ -z $command && $word && ${commands[$word]-} ]]; then
            command=$word
        fi
    done

    if [[ $command && $help == *'COMMAND --help'* ]]; then
        help=$("$program" "$command" --help 2> /dev/null)
    fi
    while read -r kind name value; do
        [[ $kind != option ]] || options[$name]=$value
    done < <(_lazyctrl_parse_help "$command" <<< "$help")

    # Where there is no candidate, Bash offers the names of files.
    if [[ $current == --*=* ]]; then
        name=${current%%=*}
        current=${current#*=}
        value=${options[$name=]-${options[$name]-}}
        for word in $(_lazyctrl_choices "$value"); do
            [[ $word == "$current"* ]] || continue
            [[ ${COMP_WORDBREAKS-=} == *=* ]] || word=$name=$word
            COMPREPLY+=("$word")
        done
        return 0
    elif [[ $current == -* ]]; then
        candidates=${!options[*]}
    elif [[ $previous == --* && ${options[$previous]-} ]]; then
        candidates=$(_lazyctrl_choices "${options[$previous]}")
    elif [[ -z $command ]]; then
        candidates=${!commands[*]}
    fi

    mapfile -t COMPREPLY < <(compgen -W "$candidates" -- "$current")
    if [[ ${#COMPREPLY[@]} == 1 && ${COMPREPLY[0]} == *= ]]; then
        compopt -o nospace 2> /dev/null
    fi
    return 0
}

complete -o default -F _lazyctrl_complete \
    lazyctrl-controller lazyctrl-ctl lazyctrl-lab lazyctrl-plan
